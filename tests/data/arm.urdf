<robot name="arm"><link name="base"/>
<link name="slider"><inertial><mass value="2"/><inertia ixx="1" iyy="1" izz="1" ixy="0" ixz="0" iyz="0"/></inertial></link>
<link name="rod"><inertial><origin xyz="0.1 0.2 -0.5" rpy="0.3 -0.2 0.5"/><mass value="1.5"/>
<inertia ixx="0.3" iyy="0.4" izz="0.5" ixy="0.02" ixz="-0.03" iyz="0.01"/></inertial></link>
<link name="tip"><inertial><origin xyz="0 0.3 0"/><mass value="0.5"/><inertia ixx="0.1" iyy="0.12" izz="0.14" ixy="0" ixz="0" iyz="0"/></inertial></link>
<joint name="rail" type="prismatic"><parent link="base"/><child link="slider"/><origin rpy="0 0.4 0"/><axis xyz="1 0 0"/><limit lower="-9" upper="9" effort="5" velocity="1"/></joint>
<joint name="pivot" type="continuous"><parent link="slider"/><child link="rod"/><origin xyz="0 0 0.1" rpy="0.2 0.1 0.7"/><axis xyz="0 0.6 0.8"/><dynamics damping="0.3"/></joint>
<joint name="wrist" type="continuous"><parent link="rod"/><child link="tip"/><origin xyz="0 0 -1"/><axis xyz="1 0 0"/></joint>
</robot>
